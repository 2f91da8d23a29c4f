"""The conversation by which Bob learns Alice's bits: its frames, schedule, two sides, and cost."""
