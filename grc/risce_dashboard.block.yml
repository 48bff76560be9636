id: risce_dashboard
label: QT GUI RIS Dashboard
category: '[RIS]'
flags: [python]

parameters:
- id: config
  label: Configuration
  dtype: raw
  default: risce.LinkConfig()
- id: simulated
  label: Simulated
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: n_rounds_shown
  label: Rounds shown
  dtype: int
  default: '200'
  hide: part
- id: bs_place_m
  label: Base station's place (m)
  dtype: raw
  default: None
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- id: truth
  domain: message
  hide: ${ not simulated }
- id: estimate
  domain: message
- id: weights
  domain: message
- id: score
  domain: message
  hide: ${ not simulated }

asserts:
- ${ isinstance(config, risce.LinkConfig) }
- ${ n_rounds_shown >= 2 }

templates:
  imports: from gnuradio import risce
  make: |-
    <% win = 'self._%s_win' % id %>\
    risce.dashboard(${config}, simulated=${simulated}, n_rounds_shown=${n_rounds_shown},
        bs_place_m=${bs_place_m})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows the paths found beside the true ones, the surface's phases and beam, both ends' beams, and
  NMSE and rate over the rounds. Another process draws the newest state up to five times a second,
  so the link never waits for a plot. Needs Matplotlib.

  Parameters
  - Configuration: The ID of the link's RIS Link Configuration block. The default is the paper's
    link.
  - Simulated: With radios there is no truth, and the curves are the link's own predictions.
  - Rounds shown: The length of the curves.
  - Base station's place: (x, y, z) in the frame of the surface, which needs element positions. It
    adds a panel with the user's direction and range.

  Inputs
  - truth: From the channel model.
  - estimate: From the estimator or the user terminal.
  - weights: From the beamformer or the user terminal.
  - score: From the scorer.

file_format: 1
