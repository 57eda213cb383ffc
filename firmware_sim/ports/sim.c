/* The board as a POSIX process. Its UART is standard input and output: a pty, as a rule. */
#ifndef _POSIX_C_SOURCE
#define _POSIX_C_SOURCE 200809L
#endif
#include <errno.h>
#include <time.h>
#include <unistd.h>

#include "app.h"

int pq_sim_serve(void);

void pq_port_write(const uint8_t *bytes, size_t count)
{
    while (count) {
        ssize_t sent = write(STDOUT_FILENO, bytes, count);
        if (sent < 0 && errno == EINTR) continue;
        if (sent < 0) return; /* the host has gone, as the next read will show */
        bytes += sent;
        count -= (size_t)sent;
    }
}

uint32_t pq_port_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + (uint32_t)now.tv_nsec;
}

/* Serves until the line closes. */
int pq_sim_serve(void)
{
    static uint64_t memory[1u << 19];
    static const pq_port port = {"sim", memory, sizeof memory, PQ_CLOCK_NANOSECONDS, 0};
    static pq_app app;
    uint8_t bytes[4096];
    ssize_t count, index;

    pq_app_init(&app, &port);
    while ((count = read(STDIN_FILENO, bytes, sizeof bytes)) > 0 || (count && errno == EINTR)) {
        for (index = 0; index < count; index++) pq_app_receive(&app, bytes[index]);
    }
    return 0;
}

#ifndef PQ_SIM_NO_MAIN
int main(void) { return pq_sim_serve(); }
#endif
