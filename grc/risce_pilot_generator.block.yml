id: risce_pilot_generator
label: RIS Pilot Generator
category: '[RIS]/Transmitter'
flags: [python, throttle]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: n_rounds
  label: Rounds
  dtype: int
  default: '0'
- id: n_data_bursts
  label: Data bursts a round
  dtype: int
  default: '1'
- id: wait_s
  label: Wait for weights (s)
  dtype: real
  default: '10'
  hide: part

inputs:
- id: weights
  domain: message
  optional: true
- id: retrain
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ n_rounds >= 0 }
- ${ n_data_bursts >= 0 }
- ${ wait_s >= 0 }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.pilot_generator(
        ${config},
        n_rounds=${n_rounds},
        n_data_bursts=${n_data_bursts},
        wait_s=${wait_s})
  callbacks:
  - set_n_data_bursts(${n_data_bursts})

documentation: |-
  Sends rounds of bursts: the training of all frames and slots, then the frames of the data
  bursts. Each burst has a preamble, a header and a trailer.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Rounds: 0 never ends.
  - Data bursts a round: Training starts again after these. Can change at run time.
  - Wait for weights (s): After training. Then data goes under older weights, if any. 0 does not
    wait.

  Inputs
  - weights: The beamformer's weights.
  - retrain: Any message ends the data phase. One that names the running round also ends the wait
    for weights.

  Outputs
  - out: OFDM symbols, with a tag risce_burst on each burst.

file_format: 1
