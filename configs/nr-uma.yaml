# 19 sites of three NR cells with wrap-around, 10 users in each, in the urban macro model of 3GPP TR 38.901.
extends: nr-cell
title: NR urban macro network, 57 cells
runs: 4
network:
  sites: 19
  site_distance_m: 500
  interference: full-load   # or scheduled
channel:
  radius_m: 500           # only for network.site_positions_m
