id: risce_precoder
label: RIS Precoder
category: '[RIS]/Transmitter'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: payload
  label: Payload input
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
- label: payload
  domain: stream
  dtype: complex
  hide: ${ not payload }
- id: weights
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ config.n_tones }
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_bs') }

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: risce.precoder(${config}, payload=${payload})

documentation: |-
  Spreads each burst over the RF chains with the digital precoder, and tags it with the analog
  beams.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Payload input: Without it, data bursts carry known symbols.

  Inputs
  - in: From the RIS scheduler.
  - payload: From the payload encoder.
  - weights: The beamformer's weights.

  Outputs
  - out: One for each RF chain. The first has the tags, and gains risce_beams.

file_format: 1
