"""Cox regression: its checks, predictions and averages."""
