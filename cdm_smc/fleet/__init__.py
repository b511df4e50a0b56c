"""Detection on all series of one file or stream."""
