"""From records to figures: a row per problem, means with intervals, and the stored rows."""
