# Shared by every script here. Each is copied beside a settings.tcl: those of the HLS core to
# build/hls/scripts, and implement_rtl.tcl to a hand-off's firmware/vivado. Run them from there, in any
# working folder. The HLS scripts take no arguments, since vitis-run cannot pass any.

set scripts [file dirname [file normalize [info script]]]
set root [file dirname $scripts]

proc fail {message} {
    puts "ERROR: $message"
    exit 1
}

# Run a script's body, and give its outcome as the exit status: after an error, the HLS tools would
# otherwise wait at their prompt.
proc run_and_exit {body} {
    if {[catch {uplevel 1 $body} message]} {
        fail $message
    }
    exit 0
}

if {![file exists [file join $scripts settings.tcl]]} {
    fail "no settings.tcl here: run `doubleae hls`, and use the copy of this script in build/hls/scripts"
}
if {[regexp {\s} $root]} {
    fail "AMD's tools cannot work in a path with spaces: move $root"
}
source [file join $scripts settings.tcl]
cd $root

# A new project and solution. Resetting only the project would keep the old solution's results.
proc new_solution {project} {
    global root name top part period_ns
    # No path to ap_types: the tool must use its own headers, not the simulation-only copy.
    set flags "-std=c++14 -I$root/src"
    open_project -reset $project
    set_top $top
    add_files $root/src/$top.cpp -cflags $flags
    add_files $root/src/networks/${name}_networks.cpp -cflags $flags
    add_files -tb $root/tb/${name}_bench.cpp -cflags "$flags -I$root/tb"
    add_files -tb $root/vectors_short.hex
    open_solution -reset -flow_target vivado solution
    set_part $part
    create_clock -period $period_ns -name default
    # The default of 27% buys extra stages. implement.tcl, not this margin, says whether timing is met.
    set_clock_uncertainty 12.5%
    # Backs up the RESET pragmas. The counters are the only state that it adds to the reset.
    config_rtl -reset state
}

proc synthesized_solution {} {
    if {![file isdirectory vitis/solution]} {
        error "there is no synthesized solution: run csynth.tcl first"
    }
    open_project vitis
    open_solution solution
}

# Says where the buffer of each clock port would be. Without that, an out-of-context run estimates no
# clock skew (Timing 38-242). Site names differ from part to part, so the device is asked.
proc set_clock_sources {ports} {
    set sites [get_sites -quiet BUFGCE_X*]
    if {[llength $sites] == 0} {
        set sites [get_sites BUFGCTRL_X*]
    }
    set index [expr {[llength $sites] / 2}]
    foreach port $ports {
        set_property HD.CLK_SRC [get_property NAME [lindex $sites $index]] [get_ports $port]
        incr index
    }
}

# Synthesizes, places and routes what has been read, out of context. `prefix` starts each result's path.
proc implement {top clock_ports prefix} {
    global part
    synth_design -top $top -part $part -mode out_of_context -assert
    set_clock_sources $clock_ports
    opt_design
    place_design
    phys_opt_design
    route_design
    report_utilization -file ${prefix}utilization.rpt
    report_timing_summary -file ${prefix}timing_summary.rpt
    write_checkpoint -force ${prefix}routed.dcp

    # Vivado itself ends well on negative slack, and hold can fail while setup passes.
    foreach {check option} {setup -setup hold -hold} {
        set slack [get_property SLACK [get_timing_paths $option -max_paths 1]]
        if {![string is double -strict $slack] || $slack < 0} {
            error "the worst $check slack is $slack ns"
        }
    }
}
