# Out-of-context synthesis, placement and routing of our RTL, alone or inside a wrapper.
#
#   vivado -mode batch -source implement_rtl.tcl
#   vivado -mode batch -source implement_rtl.tcl -tclargs WRAPPER
source [file join [file dirname [info script]] common.tcl]

run_and_exit {
    set target [expr {[llength $argv] ? [lindex $argv 0] : "core"}]
    if {![dict exists $targets $target]} {
        error "there is no wrapper '$target': choose from [join [dict keys $targets] {, }]"
    }
    set results vivado/obj/$target
    file delete -force $results
    file mkdir $results

    read_verilog [list {*}$verilog]
    foreach source [dict get $targets $target vhdl] {
        read_vhdl ../$source
    }
    read_xdc -mode out_of_context $scripts/$target.xdc
    if {[dict get $targets $target has_bus]} {
        read_xdc vhdl/${name}_bridge.xdc
    }
    # Both forms of the core have one top, so the reports' names say which they are of.
    implement [dict get $targets $target top] [dict get $targets $target clocks] $results/our_rtl_
}
