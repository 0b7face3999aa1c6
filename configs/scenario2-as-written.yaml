# Scenario 2 with the calibration undone: the cell as the paper describes it.
extends: scenario2
title: Scenario 2, as written
channel:
  placement: area
  extra_loss_db: 0
