"""From arrays to arrays, in one line: read, survey, choose, solve, finish, write."""
