"""From a file's rates and timestamps to one even time grid."""
