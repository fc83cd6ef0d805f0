"""From periodic experiments to a frequency response, and from that to a model."""
