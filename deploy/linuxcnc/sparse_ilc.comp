component sparse_ilc "Plays a learned feedforward for a stretch of G-code, and records the error";

description """
sparse_ilc.tcl loads and connects this component. Its personality is the number of joints.

A table starts on a rising edge of the trigger, always from its first row. In every cycle, before
any feedforward is written, the component checks the machine, the setpoint and the limit. If a check
fails, the feedforward is zero from that cycle on, and the rest of the table is not played.

The production table plays on every edge. A trial's table plays for one edge, and only while the node
has armed it and keeps up its heartbeat. Arming a trial drops the production table, which would
probably be out of date.
""";

pin in bit trigger "The digital output of M62";
pin in bit enable "motion.motion-enabled";
pin in bit estop-ok = 1 "The signal of iocontrol.0.emc-enable-in";
pin in float setpoint-# [9 : personality] "joint.N.pos-cmd";
pin in float error-# [9 : personality] "joint.N.f-error";
pin in bit f-errored-# [9 : personality] "joint.N.f-errored";
pin in bit saturated-# [9 : personality] "The PID's pin of that name";
pin in float input-# [9 : personality] "The PID's bias, or the position command";
pin out float output-# [9 : personality] "input plus feedforward";
pin out float feedforward-# [9 : personality];
pin out bit playing;
pin out s32 outcome "How the latest stretch ended: a value of enum ending";
pin out s32 table-rows "Of the production table; 0 if there is none";

pin io u32 arm "The node sets it to the value of loaded. It is cleared when that trial is over.";
pin in u32 heartbeat "The node changes it";
pin out u32 loaded "The checksum of the trial's table, made odd; 0 if there is none";
pin out s32 trial-outcome "Like outcome, for the latest trial";
pin out s32 trial-row "The row at which that trial ended";
pin out u32 interruptions "Counts aborts, and the cycles in which the machine is off";
pin out bit sees-aborts "The status of the motion module can be read";
pin out s32 period-ns;
pin out s32 capacity "The rows that a table may have";
pin out s32 table-format;

param rw s32 joint-# [9 : personality] "The joint's number";
param rw float limit-# [9 : personality] "The largest feedforward";
param rw float tolerance "How far a setpoint may be from the table's";
param rw bit adds-to-command "The output is a position command, and not a PID's bias";
param rw bit expects-table "A stretch without a production table is worth a message";

modparam int samples = 60000 "The rows that a table may have";

include "rtapi_math.h";
include "rtapi_slab.h";
include "sparse_ilc_motion.h";
include "sparse_ilc_table.h";

function _;
option extra_setup;
option extra_cleanup;
license "MIT";
;;

/* Channel 7 of halstreamer and of halsampler. */
#define TABLE_KEY 0x48535437
#define RECORDING_KEY 0x48534137
#define QUEUE_DEPTH 4096
#define RECORDS_PER_CYCLE 64
#define WATCHDOG_NS 2000000000LL

enum ending {
    NONE, FINISHED, ABORTED, FEED_HOLD, FOLLOWING_ERROR, EMERGENCY_STOP, MACHINE_OFF,
    OTHER_SETPOINT, OVER_LIMIT, NODE_LOST, CANCELLED
};

/* One instance serves all joints, so that they start in the same cycle. */
static hal_stream_t tables, recording;
static struct loader loader = {.expected = FORMAT};
static struct table *current; /* that is being played */
static int row;
static long long silent_ns = WATCHDOG_NS; /* since the node's last heartbeat */

#define SAY(text, ...) rtapi_print_msg(RTAPI_MSG_ERR, "sparse-ilc: " text "\n", ##__VA_ARGS__)

EXTRA_SETUP()
{
    char table_types[22] = "su", recording_types[22] = "suf";
    size_t size = sizeof(double) * 2 * personality * samples;

    if (loader.joints || personality < 1 || personality > 9 || samples < 1) return -EINVAL;
    loader.joints = personality;
    loader.most_rows = samples;
    loader.production.values = rtapi_kzalloc(size, RTAPI_GFP_KERNEL);
    loader.trial.values = rtapi_kzalloc(size, RTAPI_GFP_KERNEL);
    if (!loader.production.values || !loader.trial.values) return -ENOMEM;
    memset(table_types + 2, 'f', 2 * personality);
    memset(recording_types + 3, 'f', 2 * personality);
    motion_attach(comp_id);
    if (hal_stream_create(&tables, comp_id, TABLE_KEY, QUEUE_DEPTH, table_types)) return -ENOMEM;
    return hal_stream_create(&recording, comp_id, RECORDING_KEY, samples + 1, recording_types);
}

EXTRA_CLEANUP()
{
    if (tables.fifo) hal_stream_destroy(&tables);
    if (recording.fifo) hal_stream_destroy(&recording);
    motion_detach(comp_id);
    rtapi_kfree(loader.production.values);
    rtapi_kfree(loader.trial.values);
}

static void load(struct __comp_state *__comp_inst, long period)
{
    union hal_stream_data record[HAL_STREAM_MAX_PINS];
    const char *refusal;
    int i;

    loader.period = period_ns = period;
    loader.for_command = adds_to_command;
    for (i = 0; i < RECORDS_PER_CYCLE && hal_stream_readable(&tables); i++) {
        hal_stream_read(&tables, record, NULL);
        if ((refusal = take_record(&loader, record))) SAY("a table is refused: %s", refusal);
        if (current && !current->complete) break; /* it ends before its place is filled again */
    }
    loaded = loader.trial.complete ? loader.trial.checksum | 1 : 0;
    table_rows = loader.production.complete ? loader.production.rows : 0;
    capacity = samples;
    table_format = TABLE_FORMAT;
}

static enum ending machine_stop(struct __comp_state *__comp_inst, struct motion_state motion)
{
    int j;

    if (!estop_ok) return EMERGENCY_STOP;
    for (j = 0; j < personality; j++)
        if (f_errored(j)) return FOLLOWING_ERROR;
    return !enable ? MACHINE_OFF : motion.aborting ? ABORTED : NONE;
}

static enum ending node_stop(struct __comp_state *__comp_inst, rtapi_u32 armed, long period)
{
    static rtapi_u32 last_beat;

    if (heartbeat != last_beat) silent_ns = 0;
    else if (silent_ns < WATCHDOG_NS) silent_ns += period;
    last_beat = heartbeat;
    return !loaded || armed != loaded ? CANCELLED : silent_ns >= WATCHDOG_NS ? NODE_LOST : NONE;
}

static enum ending row_stop(struct __comp_state *__comp_inst, struct motion_state motion)
{
    const double *values = current->values + 2 * personality * row;
    int j, matches = current->use == PRODUCTION || current->use == TRIAL;

    if (!current->complete) return CANCELLED;
    if (current->use == REST) return NONE;
    if (motion.holding) return FEED_HOLD;
    for (j = 0; j < personality; j++) { /* written so that NaN fails too */
        if (matches && !(fabs(setpoint(j) - values[2 * j]) <= tolerance)) return OTHER_SETPOINT;
        if (!(fabs(values[2 * j + 1]) <= limit(j))) return OVER_LIMIT;
    }
    return NONE;
}

static void record_row(struct __comp_state *__comp_inst, double lateness)
{
    union hal_stream_data record[HAL_STREAM_MAX_PINS];
    int j;

    record[0].s = row;
    record[1].u = 0;
    record[2].f = lateness;
    for (j = 0; j < personality; j++) {
        record[1].u |= saturated(j);
        record[3 + 2 * j].f = setpoint(j);
        record[4 + 2 * j].f = error(j);
    }
    hal_stream_write(&recording, record);
}

/* A trial's table is used up by its end, so nothing can arm it a second time. */
static void end_trial(struct __comp_state *__comp_inst, enum ending ending, int at)
{
    loader.trial.complete = loaded = 0;
    trial_outcome = ending;
    trial_row = at;
    __sync_synchronize();
    arm = 0;
}

static void end_stretch(struct __comp_state *__comp_inst, enum ending ending)
{
    outcome = ending;
    if (current == &loader.trial)
        end_trial(__comp_inst, ending, row);
    else if (ending == OTHER_SETPOINT)
        SAY("the move differs from the learned one at sample %d, so it has no feedforward", row);
    else if (ending == OVER_LIMIT)
        SAY("the table exceeds LIMIT at sample %d, so the move has no feedforward", row);
    current = NULL;
}

FUNCTION(_)
{
    static int was_triggered = 1, was_armed;
    static long long last_time;
    long long now = rtapi_get_time();
    struct motion_state motion = motion_now();
    enum ending by_machine = machine_stop(__comp_inst, motion), by_node, ending;
    rtapi_u32 armed = arm; /* read once: the node may set it at any moment */
    int j, edge = trigger && !was_triggered;

    was_triggered = trigger;
    sees_aborts = motion.known;
    interruptions += by_machine != NONE;
    load(__comp_inst, period);
    by_node = node_stop(__comp_inst, armed, period);

    if ((armed || was_armed) && current != &loader.trial && (by_machine || by_node))
        end_trial(__comp_inst, by_machine ? by_machine : by_node, 0);
    if (!by_node && loader.trial.use != REST) loader.production.complete = 0;
    if (!current) {
        row = 0;
        if (!by_node && loader.trial.complete && (edge || loader.trial.use == REST))
            current = &loader.trial;
        else if (edge && loader.production.complete)
            current = &loader.production;
        else if (edge && (expects_table || loader.production.rows) && silent_ns >= WATCHDOG_NS)
            SAY("the table is incomplete, or learning has dropped it; export it, and restart");
    }
    if (current) {
        ending = by_machine ? by_machine : current == &loader.trial ? by_node : NONE;
        if (!ending) ending = row == current->rows ? FINISHED : row_stop(__comp_inst, motion);
        if (ending) end_stretch(__comp_inst, ending);
    }

    playing = current && current->use != REST;
    for (j = 0; j < personality; j++) {
        feedforward(j) = playing ? current->values[2 * (personality * row + j) + 1] : 0;
        output(j) = input(j) + feedforward(j);
    }
    if (current == &loader.trial)
        record_row(__comp_inst, fmax(1e-9 * (now - last_time - period), 0));
    row += current != NULL;
    was_armed = !by_node && loader.trial.complete;
    last_time = now;
}
