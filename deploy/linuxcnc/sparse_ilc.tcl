# Adds a learned feedforward to a LinuxCNC machine. docs/linuxcnc.md has the whole procedure.
#
# Install the component once:   sudo halcompile --install sparse_ilc.comp
# Copy this file to the machine's folder, and name it after all other HAL files in the INI file:
#
#   [HAL]
#   HALFILE = sparse_ilc.tcl
#
#   [SPARSE_ILC]
#   JOINTS = 0 1
#   ADD_TO = output
#   LIMIT = 2.5 4
#
# It finds the existing signals by itself, so no other HAL file changes.

namespace eval sparse_ilc {

variable name sparse-ilc
variable keys {JOINTS ADD_TO LIMIT TRIGGER TABLE TOLERANCE SAMPLES}

proc fail {text} {
    puts stderr "sparse_ilc.tcl: $text"
    exit 1
}

proc setting {key args} {
    if {[info exists ::SPARSE_ILC($key)]} {
        return [regsub {\s+[#;].*} [lindex $::SPARSE_ILC($key) 0] ""]
    }
    if {![llength $args]} {fail "add $key to \[SPARSE_ILC\] in the INI file"}
    return [lindex $args 0]
}

# The value of a key as a list of numbers, each of which must match the pattern.
proc numbers {key pattern wanted args} {
    set text [setting $key {*}$args]
    set values [regexp -all -inline {\S+} $text]
    foreach value [expr {[llength $values] ? $values : {{}}}] {
        if {![regexp "^(?:$pattern)\$" $value]} {
            fail "\[SPARSE_ILC\]$key must be $wanted, but is '$text'"
        }
    }
    return $values
}

proc has_pin {pin} {expr {$pin in [hal list pin $pin]}}

# The signal that a pin is linked to, or "".
proc signal_of {pin} {
    foreach line [split [hal show pin $pin] \n] {
        if {[regexp {(\S+)\s+(?:<==|==>|<=>)\s+(\S+)\s*$} $line -> found signal] && $found eq $pin} {
            return $signal
        }
    }
}

# Reads an output of another component, through its own signal if it has one.
proc tap {source pin} {
    variable name
    set signal [signal_of $source]
    if {$signal eq ""} {hal net [set signal $name:$pin] $source}
    hal net $signal $name.$pin
}

proc pid_of {joint} {
    set command [signal_of joint.$joint.motor-pos-cmd]
    foreach pin [hal list pin *.bias] {
        set pid [file rootname $pin]
        if {$command ne "" && [has_pin $pid.command] && [signal_of $pid.command] eq $command} {
            return $pid
        }
    }
}

# The bias is added before the PID's own limit and anti-windup, and is off while it is disabled.
proc add_to_output {i pid} {
    variable name
    if {[set signal [signal_of $pid.bias]] eq ""} {
        hal setp $name.input-$i [hal getp $pid.bias]
    } else {
        hal net $signal $name.input-$i
        hal unlinkp $pid.bias
    }
    hal net $name:bias-$i $name.output-$i $pid.bias
}

proc add_to_command {i joint} {
    variable name
    set pin joint.$joint.motor-pos-cmd
    if {[set signal [signal_of $pin]] eq ""} {
        fail "$pin is not connected yet; name sparse_ilc.tcl after the other HAL files"
    }
    hal unlinkp $pin
    hal net $name:command-$i $pin $name.input-$i
    hal net $signal $name.output-$i
}

# Straight after the motion controller, so that the feedforward acts in the cycle of its setpoint.
proc schedule {} {
    variable name
    foreach line [split [hal show thread] \n] {
        regexp {^\s*\d+\s+(?:YES|NO)\s+(\S+)} $line -> thread
        if {[regexp {^\s*(\d+)\s+motion-controller\s*$} $line -> place]} {
            return [hal addf $name $thread [expr {$place + 1}]]
        }
    }
    fail "motion-controller is in no thread yet; name sparse_ilc.tcl after the other HAL files"
}

proc connect_joint {i joint limit add_to} {
    variable name
    if {![has_pin joint.$joint.pos-cmd]} {fail "the machine has no joint $joint; correct JOINTS"}
    hal setp $name.joint-$i $joint
    hal setp $name.limit-$i $limit
    foreach {source pin} {pos-cmd setpoint f-error error f-errored f-errored} {
        tap joint.$joint.$source $pin-$i
    }
    if {[set pid [pid_of $joint]] ne ""} {tap $pid.saturated saturated-$i}
    if {$add_to eq "command"} {
        add_to_command $i $joint
    } elseif {$pid ne ""} {
        add_to_output $i $pid
    } else {
        fail "no pid has joint.$joint.motor-pos-cmd as its command; name sparse_ilc.tcl after the\
              other HAL files, or set ADD_TO = command"
    }
}

proc install {} {
    variable name
    variable keys
    foreach key [array names ::SPARSE_ILC] {
        if {$key ni $keys} {fail "\[SPARSE_ILC\]$key is not a known key; they are [join $keys {, }]"}
        if {[llength $::SPARSE_ILC($key)] > 1} {fail "\[SPARSE_ILC\]$key is given twice; keep one"}
    }
    set real {(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?}
    set joints [numbers JOINTS {\d|1\d} "joint numbers, separated by spaces"]
    set limits [numbers LIMIT $real "numbers with a decimal point, separated by spaces"]
    set trigger [lindex [numbers TRIGGER {[1-9]?\d} "the P number of M62" 0] 0]
    set samples [lindex [numbers SAMPLES {[1-9]\d{0,6}} "a whole number" 60000] 0]
    set tolerance [lindex [numbers TOLERANCE $real "a distance" 1e-5] 0]
    set count [llength $joints]
    if {$count > 9 || [llength [lsort -unique $joints]] < $count} {
        fail "\[SPARSE_ILC\]JOINTS must name up to 9 different joints"
    }
    if {[llength $limits] == 1} {set limits [lrepeat $count $limits]}
    if {[llength $limits] != $count} {fail "\[SPARSE_ILC\]LIMIT needs one number, or one for each joint"}
    if {[set add_to [string tolower [setting ADD_TO]]] ni {output command}} {
        fail "\[SPARSE_ILC\]ADD_TO must be output or command, but is '$add_to'"
    }
    if {![has_pin [set output [format motion.digital-out-%02d $trigger]]]} {
        fail "there is no $output; lower TRIGGER, or raise num_dio where motmod is loaded"
    }
    if {[has_pin streamer.7.enable] || [has_pin sampler.7.enable]} {
        fail "it needs channel 7 of streamer and sampler for itself; load fewer of those"
    }
    if {[set table [setting TABLE ""]] ne "" && !([file isfile $table] && [file readable $table])} {
        fail "cannot read [file normalize $table]; export it, or remove \[SPARSE_ILC\]TABLE"
    }

    if {[catch {hal loadrt sparse_ilc names=$name personality=$count samples=$samples}]} {
        fail "cannot load the component; install it with: sudo halcompile --install sparse_ilc.comp"
    }
    schedule
    hal setp $name.tolerance $tolerance
    hal setp $name.adds-to-command [expr {$add_to eq "command"}]
    tap $output trigger
    tap motion.motion-enabled enable
    if {[set chain [signal_of iocontrol.0.emc-enable-in]] ne ""} {hal net $chain $name.estop-ok}
    for {set i 0} {$i < $count} {incr i} {
        connect_joint $i [lindex $joints $i] [lindex $limits $i] $add_to
    }
    if {$table ne ""} {
        hal setp $name.expects-table 1
        hal loadusr halstreamer -c 7 [file normalize $table]
    }
}

# With TWOPASS, the signals exist only in the second pass.
if {![namespace exists ::tp] || [::tp::passnumber] > 0} install

}
