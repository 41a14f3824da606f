"""A case over a grid of parameters, designs and seeds."""
