"""What users see: figures, printed text, the report, exports and the explorer."""
