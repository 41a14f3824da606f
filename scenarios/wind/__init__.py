"""Wind scenarios: drawn, fitted and reduced."""
