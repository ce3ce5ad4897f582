id: hierstitch_link
label: Link
category: '[Hierstitch]'
flags: [show_id, python]

parameters:
-   id: preset
    label: Preset
    dtype: enum
    default: radio
    options: [radio, gmac]
    option_labels: [Radio, Gaussian MAC]
-   id: users
    label: Design load (users)
    dtype: int
    default: '50'
-   id: seed
    label: Seed
    dtype: int
    default: '0'

value: ${ hierstitch.Link.preset(preset, users, seed=seed) }

asserts:
- ${ 1 <= users <= (400 if preset == 'gmac' else 10000) }
- ${ 0 <= seed < 2**64 }

templates:
    imports: from gnuradio import hierstitch
    var_make: self.${id} = ${id} = hierstitch.Link.preset("${preset}", ${users}, seed=${seed})

documentation: |-
    A variable that holds a link: the code, the waveform and the receiver. Give its ID to every block, and ID.code to those that take a code. Both ends must use the same link.

    Radio: 12 bytes a message, in frames of 100,000 complex samples with a beacon. Users may have any gain, phase and small delay.
    Gaussian MAC: 16 bytes a message, in aligned frames of 38,400 real samples. All users arrive equally strong.

    Design load: the Gaussian MAC's code depends on it. The radio's air format does not. A receiver never takes it as a count.
    Seed: chooses the hashes, the whitening, the waveform and the beacon. It separates networks, and is not a secret key.

file_format: 1
