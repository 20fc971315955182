"""Tables, figures, animations and the page of a comparison."""
