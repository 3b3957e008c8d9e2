"""What a model is: its formulas, its native code, and its flow with events."""
