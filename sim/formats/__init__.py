"""Read other people's files: containers yield tables, layouts find the Bell test in them, and a survey counts it."""
