format_version: 1
kappa: 2 MHz
kappa_std: 1%
eta: 0.6
eta_std: 0.02
thermal: 0.05
chi: 0 Hz
prior: 1.4 MHz to 4.6 MHz
dt: 25 ns
mask: [15MHz..15.5MHz]
pump_frequency: 12 GHz
pump_off: pump_off.npy
max_photons: 5
risk: 0.002
