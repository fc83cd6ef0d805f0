/* The rig's side of sparse-ilc's UDP protocol, timed by the node. docs/udp.md has the rules.
 *
 *     cc -O2 -o udp_rig udp_rig.c && ./udp_rig 5600
 *
 * For your own machine, replace the three functions under "The machine", set CLOCK_FLAG to 0, and
 * bind to your own address. The datagram is a plain struct on any little-endian processor.
 */
#define _POSIX_C_SOURCE 200809L
#include <arpa/inet.h>
#include <math.h>
#include <poll.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define AXES 1
#define PERIOD_NS 1000000u
#define WATCHDOG_SECONDS 1.0 /* about 0.05 on a real machine */
#define CLOCK_FLAG WAITS     /* this simulation advances only on a command */

enum { ENABLE = 1, RESET = 2 };
enum { ENABLED = 1, SATURATED = 2, FAULT = 4, WATCHDOG = 8, STREAMS = 16, WAITS = 32 };

struct datagram {
    char magic[4];
    uint8_t version, axes;
    uint16_t flags;
    uint32_t session, sequence, tick, period;
    double values[AXES];
    uint32_t crc;
};
#define CHECKED offsetof(struct datagram, crc)
#define SIZE (CHECKED + 4) /* without the padding that sizeof may add */

/* The machine: 1 kg on a spring of 4000 N/m, with a damper and an amplifier of 100 N. */

static double position, velocity;

static int apply(const double *effort) { /* returns whether the amplifier saturated */
    double force = effort[0] > 100 ? 100 : effort[0] < -100 ? -100 : effort[0];
    velocity += PERIOD_NS * 1e-9 * (force - 4000 * position - 80 * velocity);
    position += PERIOD_NS * 1e-9 * velocity;
    return force != effort[0];
}

static void measure(double *values) { values[0] = position; }

static void make_safe(void) { position = velocity = 0; }

/* The protocol */

static struct datagram state = {"SILC", 1, AXES, CLOCK_FLAG, 0, 0, 0, PERIOD_NS, {0}, 0};
static double received_at;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static uint32_t crc32(const void *data, size_t size) {
    uint32_t crc = 0xFFFFFFFFu;
    for (const uint8_t *byte = data; size--; byte++) {
        crc ^= *byte;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

static void disable(uint16_t faults) {
    make_safe();
    state.flags = CLOCK_FLAG | faults;
    state.session = state.session % UINT32_MAX + 1; /* invalidates every earlier command */
}

static void execute(const struct datagram *command) {
    int32_t ahead = (int32_t)(command->sequence - state.sequence);
    for (int axis = 0; axis < AXES; axis++)
        if (!isfinite(command->values[axis])) return;

    if (!(command->flags & ENABLE)) {
        if (state.flags & ENABLED || (state.flags & FAULT && command->flags & RESET)) disable(0);
    } else if (!(state.flags & (ENABLED | FAULT))) {
        state.flags |= ENABLED; /* at zero effort */
        state.sequence = command->sequence, received_at = now();
    } else if (state.flags & ENABLED && ahead > 0) {
        state.flags = CLOCK_FLAG | ENABLED | (apply(command->values) ? SATURATED : 0);
        state.sequence = command->sequence, state.tick++, received_at = now();
    } else if (CLOCK_FLAG == WAITS && ahead == 0) {
        received_at = now();
    }
}

int main(int count, char **arguments) {
    struct sockaddr_in own = {.sin_family = AF_INET}, node;
    socklen_t length = sizeof own;
    own.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    own.sin_port = htons(count > 1 ? atoi(arguments[1]) : 0);
    struct pollfd line = {.fd = socket(AF_INET, SOCK_DGRAM, 0), .events = POLLIN};
    if (bind(line.fd, (struct sockaddr *)&own, length)) return perror("bind"), 1;
    getsockname(line.fd, (struct sockaddr *)&own, &length);
    printf("Listening on udp://127.0.0.1:%d\n", ntohs(own.sin_port));
    fflush(stdout);

    state.session = (uint32_t)time(NULL) * 2654435761u + getpid(); /* differs at each start */
    disable(0);
    for (;;) {
        int ready = poll(&line, 1, 1);
        if (state.flags & ENABLED && now() - received_at > WATCHDOG_SECONDS) disable(FAULT | WATCHDOG);
        if (ready <= 0) continue;

        uint8_t bytes[512];
        ssize_t size = recvfrom(line.fd, bytes, sizeof bytes, 0, (struct sockaddr *)&node, &length);
        uint32_t crc;
        if (size < 28 || memcmp(bytes, "SILC\1", 5)) continue;
        memcpy(&crc, bytes + size - 4, 4);
        if (crc != crc32(bytes, size - 4)) continue;

        struct datagram command;
        memcpy(&command, bytes, SIZE);
        if (size == SIZE && command.session == state.session) execute(&command);
        measure(state.values);
        state.crc = crc32(&state, CHECKED);
        sendto(line.fd, &state, SIZE, 0, (struct sockaddr *)&node, length);
    }
}
