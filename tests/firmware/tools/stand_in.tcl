# Stands in for vitis_hls, vitis-run and vivado, to test our Tcl and our driver. It synthesizes nothing.
# Each command takes only options that UG1399 or UG835 lists for it. Reports are copied from $STAND_IN.

set tool [lindex $argv 0]
set arguments [lrange $argv 1 end]
set usage [dict get {
    vitis_hls {^-f \S+$}
    vitis-run {^--mode hls --tcl \S+$}
    vivado {^-mode batch( -nojournal)?( -log \S+)? -source \S+( -tclargs \S+)?$}
} $tool]
if {![regexp $usage $arguments]} {
    error "$tool does not take: $arguments"
}
set state [dict create]
set script [lindex $arguments end]
set argv {}
if {[lindex $arguments end-1] eq "-tclargs"} {
    set script [lindex $arguments end-2]
    set argv [lrange $arguments end end]
}

# A command with options that stand alone, options that take a value, and its number of other words.
proc command {name switches valued count {body {}}} {
    proc $name args "[list lassign [list $name $switches $valued $count] name switches valued count]
        lassign \[parse \$name \$switches \$valued \$count \$args\] options words
        global state
        $body"
}

proc parse {name switches valued count arguments} {
    set log [open $::env(STAND_IN)/calls.txt a]
    puts $log "$::tool $name $arguments"
    close $log
    # STOP_IN names a command that fails with the message in STOP_WITH.
    if {[info exists ::env(STOP_IN)] && $::env(STOP_IN) eq $name} {
        puts "0 Infos, 0 Warnings, 0 Critical Warnings and 1 Errors encountered."
        puts $::env(STOP_WITH)
        error "$name failed"
    }
    set options [dict create]
    set words {}
    while {[llength $arguments]} {
        set arguments [lassign $arguments word]
        if {$word in $switches} {
            dict set options $word 1
        } elseif {[dict exists $valued $word]} {
            set arguments [lassign $arguments value]
            if {![regexp "^([dict get $valued $word])\$" $value]} {
                error "$name $word cannot be $value"
            }
            dict set options $word $value
        } elseif {[string match -* $word]} {
            error "$name has no option $word"
        } else {
            lappend words $word
        }
    }
    if {[llength $words] ni $count} {
        error "$name takes $count arguments, not: $words"
    }
    return [list $options $words]
}

proc need {args} {
    foreach key $args {
        if {![dict exists $::state $key]} {
            error "no $key is set"
        }
    }
}

proc exists {paths} {
    foreach path $paths {
        if {![file isfile $path]} {
            error "no file $path"
        }
    }
}

proc deliver {name target} {
    if {[file exists $::env(STAND_IN)/$name]} {
        file mkdir [file dirname $target]
        file copy -force $::env(STAND_IN)/$name $target
    }
}

if {$tool eq "vivado"} {
    command read_verilog {-sv} {-library .+} 1 {exists [lindex $words 0]; dict set state sources 1}
    command read_xdc {-unmanaged} {-mode out_of_context -ref .+} 1 {source [lindex $words 0]}
    command read_vhdl {-vhdl2008} {-library .+} 1 {exists $words}
    command get_cells {-hierarchical} {-filter .+} {0 1} {return cells}
    command set_max_delay {-datapath_only} {-from .+ -to .+} 1
    # As on the 7 series, where BUFGCE is a cell and no site.
    command get_sites {-quiet} {-filter .+} 1 {
        need netlist
        return [lsearch -all -inline {BUFGCTRL_X0Y0 BUFGCTRL_X0Y1 BUFGCTRL_X0Y2 BUFGCTRL_X0Y3 BUFGCTRL_X0Y4 BUFGCTRL_X0Y5} $words]
    }
    command set_property {} {} 3 {
        if {![string match BUFG* [lindex $words 1]]} {
            error "[lindex $words 1] is no site of a clock buffer"
        }
        dict set state [lindex $words 0] 1
    }
    command read_mem {} {} 1 {exists $words}
    command get_ports {} {-filter .+} {0 1} {return [expr {[llength $words] ? $words : "ports"}]}
    command all_outputs {} {} 0 {return ports}
    command get_clocks {} {} 1 {need clock; return clocks}
    command create_clock {-add} {-period {[0-9.]+} -name .+ -waveform .+} 1 {dict set state clock 1}
    command set_input_delay {-max -min} {-clock .+} 2
    command set_output_delay {-max -min} {-clock .+} 2
    command synth_design {-assert} {-top .+ -part .+ -mode default|out_of_context} 0 {need sources clock; dict set state netlist 1}
    command opt_design {} {-directive .+} 0 {need netlist}
    command place_design {} {-directive .+} 0 {need netlist HD.CLK_SRC; dict set state placement 1}
    command phys_opt_design {} {-directive .+} 0 {need placement}
    command route_design {} {-directive .+} 0 {need placement; dict set state routing 1}
    command report_utilization {} {-file .+} 0 {need routing; deliver utilization.rpt [dict get $options -file]}
    command report_timing_summary {} {-file .+} 0 {need routing; deliver timing.rpt [dict get $options -file]}
    command write_checkpoint {-force} {} 1
    command get_timing_paths {-setup -hold} {-max_paths {[0-9]+}} 0 {return [lindex $options 0]}
    proc get_property {property path} {
        if {$property eq "NAME"} {
            return $path
        }
        return [expr {$path eq "-hold" && [info exists ::env(HOLD_SLACK)] ? $::env(HOLD_SLACK) : 0.1}]
    }
} else {
    command open_project {-reset -upgrade} {} 1 {dict set state project [file normalize [lindex $words 0]]}
    command set_top {} {} 1 {need project; dict set state top [lindex $words 0]}
    command add_files {-tb} {-cflags .+ -csimflags .+} 1 {need project; exists $words}
    command open_solution {-reset} {-flow_target vivado|vitis} 1 {
        need project
        dict set state solution [dict get $state project]/[lindex $words 0]
        if {[dict exists $options -reset]} {
            file delete -force [dict get $state solution]
        }
        file mkdir [dict get $state solution]
    }
    command set_part {} {} 1 {need solution; dict set state part 1}
    command create_clock {} {-period {[0-9.]+} -name .+} 0 {need solution; dict set state clock 1}
    command set_clock_uncertainty {} {} 1 {need clock}
    command config_rtl {} {-reset none|control|state|all -reset_level low|high} 0 {need solution}
    command csim_design {-clean -O -setup} {-argv .+ -ldflags .+} 0 {need top part}
    command csynth_design {} {} 0 {
        need top part clock
        deliver warning.txt warning.txt
        if {[file exists warning.txt]} {
            puts [read [open warning.txt]]
        }
        deliver csynth.xml [dict get $state solution]/syn/report/[dict get $state top]_csynth.xml
        deliver sched.rpt [dict get $state solution]/.autopilot/db/[dict get $state top].verbose.sched.rpt
        deliver csynth.xml [dict get $state solution]/syn/verilog/top.v
        deliver core.vhd [dict get $state solution]/syn/vhdl/[dict get $state top].vhd
    }
    command cosim_design {-O -setup} {-rtl verilog|vhdl -tool auto|xsim -trace_level none|all|port -argv .+} 0 {
        need solution
        deliver cosim.rpt [dict get $state solution]/sim/report/top_cosim.rpt
    }
    command export_design {} {-format ip_catalog|syn_dcp|sysgen|xo -rtl verilog|vhdl -version {[0-9.]+} -flow syn|impl} 0 {
        need solution
        deliver ip.zip [dict get $state solution]/impl/export.zip
    }
}

# Vivado echoes every line of a script, behind a #.
if {$tool eq "vivado"} {
    rename source plain_source
    proc source {path} {
        foreach line [split [read [open $path]] \n] {
            puts "# $line"
        }
        uplevel 1 [list plain_source $path]
    }
}

source $script
error "the script did not end with exit, so the tool would wait at its prompt"
