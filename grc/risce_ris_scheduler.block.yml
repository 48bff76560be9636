id: risce_ris_scheduler
label: RIS Phase Scheduler
category: '[RIS]/Transmitter'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
- id: weights
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: risce.ris_scheduler(${config})

documentation: |-
  Says which pattern the surface shows during each symbol: the plan's in training, and the
  beamformer's for data. Inserts silent symbols for the surface to settle. The configuration sets
  the surface's bits or states.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.

  Inputs
  - in: From the pilot generator.
  - weights: The beamformer's weights.

  Outputs
  - out: The bursts, with the tag risce_ris.

file_format: 1
