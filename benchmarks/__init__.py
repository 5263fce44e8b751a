"""Speed and memory as ratios against a peer, taken in one run."""
