"""The efficient scores of a break's columns, and their correlation along the grid."""
