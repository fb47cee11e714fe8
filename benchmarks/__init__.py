"""Accuracy and speed studies. Run each as `python -m benchmarks.NAME` from the repository."""
