"""What the learner and the node say to each other, and the links that carry it."""
