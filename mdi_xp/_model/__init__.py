"""What a fit returns: the model, its use on new rows, and its storage."""
