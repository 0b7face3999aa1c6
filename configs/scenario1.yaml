# The cell that gives the paper's tables. It is our inference: docs/background/reproduction.md says how it was made.
extends: scenario1-as-written
title: Scenario 1, calibrated
channel:
  placement: radius
  extra_loss_db: 28
