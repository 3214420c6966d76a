# C synthesis. cosim.tcl, export.tcl and implement.tcl start from its result.
#
#   vitis_hls -f csynth.tcl                    (2020.2 to 2024.2)
#   vitis-run --mode hls --tcl csynth.tcl      (2025.1 and later)
source [file join [file dirname [info script]] common.tcl]

run_and_exit {
    file delete -force vhdl
    new_solution vitis
    csynth_design

    # The layout of a solution varies between releases, and a hand-off's .dep files need one place.
    file mkdir vhdl
    foreach source [glob -nocomplain vitis/solution/syn/vhdl/*.vhd vitis/solution/hls/syn/vhdl/*.vhd] {
        file copy $source vhdl
    }
}
