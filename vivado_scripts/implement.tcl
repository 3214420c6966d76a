# Out-of-context synthesis, placement and routing of Vitis's Verilog, under clock.xdc.
#
#   vivado -mode batch -source implement.tcl
source [file join [file dirname [info script]] common.tcl]

run_and_exit {
    # The layout of a solution varies between releases.
    set sources [glob -nocomplain vitis/solution/syn/verilog/*.v vitis/solution/hls/syn/verilog/*.v]
    if {[llength $sources] == 0} {
        error "there is no Verilog from Vitis: run csynth.tcl first"
    }
    file delete -force vivado
    file mkdir vivado

    read_verilog $sources
    # Should Vitis have made a ROM after all, a missing data file would be only a warning.
    foreach data [glob -nocomplain -directory [file dirname [lindex $sources 0]] *.dat] {
        read_mem $data
    }
    read_xdc -mode out_of_context $scripts/clock.xdc
    implement $top ap_clk vivado/
}
