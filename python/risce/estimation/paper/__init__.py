"""The paper's methods, as published: two decompositions and a pursuit on a grid."""
