"""The methods of Zhou, Mao and Agrawal (2015). All aim at the makespan."""
