"""Speed and memory, measured side by side with baselines whose answers must agree."""
