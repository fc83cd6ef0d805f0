/* Aborts and feed holds, in the servo cycle in which the motion module acts on them.
 *
 * No real-time pin shows either, and neither changes the setpoint while a move already brakes. So
 * this reads the module's status from its shared memory. The status follows the command there, and
 * in later 2.9 releases a mutex too. Its place is trusted only once its heartbeat is seen to count
 * the servo cycles.
 *
 * A change to automatic or MDI mode sends an abort too, straight after its request for coordinated
 * motion. At rest that stops nothing, and AXIS does it by itself after every program.
 */

struct motion_state {
    int known, aborting, holding;
};

#if __has_include("motion.h")
#include "motion.h"

#define PLACES 2
#define CONFIRMING_CYCLES 10

static int motion_memory = -1;
static const emcmot_status_t *places[PLACES];

static void motion_attach(int component)
{
    size_t size = sizeof(long) + sizeof(emcmot_command_t) + sizeof(emcmot_status_t);
    void *memory;

    motion_memory = rtapi_shmem_new(DEFAULT_SHMEM_KEY, component, size);
    if (motion_memory < 0 || rtapi_shmem_getptr(motion_memory, &memory) < 0) return;
    places[0] = (void *)((char *)memory + sizeof(emcmot_command_t));
    places[1] = (void *)((char *)places[0] + sizeof(long));
}

static void motion_detach(int component)
{
    if (motion_memory >= 0) rtapi_shmem_delete(motion_memory, component);
}

static int is_new_abort(const emcmot_status_t *status)
{
    static int last_number, changes_mode;
    int is_abort = status->commandEcho == EMCMOT_ABORT;
    int is_harmless = changes_mode && !status->depth;

    if (status->commandNumEcho == last_number) return 0;
    last_number = status->commandNumEcho;
    if (status->commandEcho != EMCMOT_JOG_ABORT) changes_mode = status->commandEcho == EMCMOT_COORD;
    return is_abort && !is_harmless;
}

/* Call it once in each cycle, after the motion controller. */
static struct motion_state motion_now(void)
{
    static unsigned beats[PLACES], in_step[PLACES];
    struct motion_state state = {0};
    int i;

    for (i = 0; i < PLACES && places[i]; i++) {
        const emcmot_status_t *status = places[i];
        in_step[i] = status->heartbeat == beats[i] + 1 ? in_step[i] + 1 : 0;
        beats[i] = status->heartbeat;
        if (in_step[i] < CONFIRMING_CYCLES || state.known) continue;
        in_step[i] = CONFIRMING_CYCLES;
        state.known = 1;
        state.aborting = is_new_abort(status);
        state.holding = status->paused || status->net_feed_scale == 0;
    }
    return state;
}

#else

static void motion_attach(int component) {}
static void motion_detach(int component) {}
static struct motion_state motion_now(void) { return (struct motion_state){0}; }

#endif
