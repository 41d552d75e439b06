"""The statistic at each point of the grid."""
