"""Rules for live traffic. Each decides for a whole batch, from the present and the past alone."""
