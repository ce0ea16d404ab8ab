"""Pictures, summaries and reports. They only read a Dataset."""
