"""`tune`: which method and λ to learn with, found in simulation."""
