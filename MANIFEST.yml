title: gr-risce
version: 0.1.0
brief: Channel estimation and beamforming for RIS-assisted MIMO-OFDM links
tags:
  - reconfigurable intelligent surface
  - channel estimation
  - beamforming
  - mimo
  - ofdm
  - mmwave
author:
  - The gr-risce contributors
copyright_owner:
  - The gr-risce contributors
license: GPL-3.0-or-later
gr_supported_version:
  - "3.10"
description: |-
  Trains a link by way of a reconfigurable intelligent surface, estimates its paths from the
  tensor of pilots, and designs the surface's pattern and both ends' hybrid weights. It builds on
  "Compressed CPD-Based Channel Estimation and Joint Beamforming for RIS-Assisted Millimeter Wave
  Communications" by Zheng, Fang, Wang, Wang and Li.
file_format: 1
