"""The messages between the learner and the node, and the links that carry them."""
