"""Local searches over masses on a periodic grid."""
