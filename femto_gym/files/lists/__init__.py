"""Lists of stations, of users, and of where users were when."""
