"""From the relaxed markets to physical ones: stores and cables run one way, and gas obeys Weymouth's equation."""
