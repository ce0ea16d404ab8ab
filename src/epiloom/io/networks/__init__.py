"""Networks read from files: edge lists, adjacency matrices, GraphML and GEXF."""
