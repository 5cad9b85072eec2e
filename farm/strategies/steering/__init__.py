"""What the strategies share that steer by a metamodel."""
