id: risce_saver
label: RIS Saver
category: '[RIS]/Testbed'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: folder
  label: Folder
  dtype: string
  default: results
- id: file_format
  label: Format
  dtype: enum
  default: npz
  options: [npz, mat]
  option_labels: [NumPy, MATLAB]
- id: save_weights
  label: Weights
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: save_estimate
  label: Estimates
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: save_tensor
  label: Captures
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: save_truth
  label: Truth
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: tables
  label: CSV Tables
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: verbose
  label: Print
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- id: weights
  domain: message
  hide: ${ not save_weights }
- id: estimate
  domain: message
  hide: ${ not save_estimate }
- id: tensor
  domain: message
  hide: ${ not save_tensor }
- id: truth
  domain: message
  hide: ${ not save_truth }

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ save_weights or save_estimate or save_tensor or save_truth }

templates:
  imports: from gnuradio import risce
  make: |-
    risce.saver(
        ${config},
        ${folder},
        [port for port, wanted in (
            ('weights', ${save_weights}), ('estimate', ${save_estimate}),
            ('tensor', ${save_tensor}), ('truth', ${save_truth})) if wanted],
        file_format='${file_format}',
        tables=${tables},
        verbose=${verbose})

documentation: |-
  Writes a file for each message, whole or not at all, as run-001/captures/round-000000.npz and so
  on. Each run takes the next free number, so no file is ever replaced.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block.
  - Folder: Holds the runs. It is made if need be.
  - Weights, Estimates, Captures, Truth: Each has a port, which must be connected.
  - CSV Tables: Also write estimates.csv and weights.csv, with a row for each round: its status,
    expected loss and reason, and the weights' state and SINR.
  - Print: Each file's name, with an estimate's status.

  Inputs
  - weights: From the beamformer, to weights/.
  - estimate: From the estimator, to estimates/.
  - tensor: From the accumulator, to captures/.
  - truth: From the channel model, to truth/, as estimates.

file_format: 1
