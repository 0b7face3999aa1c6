# 19 sites of three LTE cells with wrap-around, 10 users in each, in the urban macro model of 3GPP TR 38.901.
extends: lte-cell
title: LTE urban macro network, 57 cells
runs: 4
network:
  sites: 19
  site_distance_m: 500
channel:
  radius_m: 800           # only for network.site_positions_m
