id: risce_tensor_accumulator
label: RIS Tensor Accumulator
category: '[RIS]/Receiver'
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
  multiplicity: ${ __import__('gnuradio.risce').risce._companion.n_ports(config, 'n_rf_ue') }

outputs:
- id: tensor
  domain: message
  optional: true
- id: retrain
  domain: message
  optional: true

asserts:
- ${ isinstance(config, risce.LinkConfig) }

templates:
  imports: from gnuradio import risce
  make: risce.tensor_accumulator(${config})

documentation: |-
  Gathers a round's pilots into the tensor y[slot, frame, stream, tone]. A lock-step round goes on
  without the patterns whose bursts were lost, unless those are half of them.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.

  Inputs
  - in: From the demodulator.

  Outputs
  - tensor: A PDU for each round. Its key lost marks the slots that did not come.
  - retrain: Names each round that was dropped.

file_format: 1
