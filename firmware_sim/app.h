/* The board application: it runs the kernel that the host asks for, one block at a time, and
 * reports the outputs and their cost. It has no heap and no globals. See docs/protocol.md. */
#ifndef PQ_APP_H
#define PQ_APP_H

#include "adapter.h"
#include "frame.h"
#include "port.h"
#include "pq.h"

PQ_BEGIN_DECLS

#define PQ_PROTOCOL_VERSION 1
#define PQ_LIBRARY_VERSION PQ_VERSION
#define PQ_HEADER_BYTES 8u

enum {
    PQ_APP_HELLO = 1,
    PQ_APP_CONFIGURE,
    PQ_APP_PROCESS,
    PQ_APP_READ_OUTPUTS,
    PQ_APP_READ_STATE,
    PQ_APP_FLIP_BIT,
    PQ_APP_TIME_CALLS,
    PQ_APP_INIT_COST
};
#define PQ_APP_REPLY 0x80u /* added to the command that is answered */

/* The options of PQ_APP_PROCESS. PQ_APP_TIME_CALLS takes the last two. */
#define PQ_APP_SEND_OUTPUTS 0x01u
#define PQ_APP_EXTRAS 0x02u
#define PQ_APP_AFTER_GAP 0x04u

typedef enum {
    PQ_APP_DONE,
    PQ_APP_DAMAGED,
    PQ_APP_NO_SESSION,
    PQ_APP_MALFORMED,
    PQ_APP_NO_KERNEL,
    PQ_APP_CONFIG_SIZE,
    PQ_APP_CONFIG_REFUSED,
    PQ_APP_NO_ROOM,
    PQ_APP_NOT_CONFIGURED,
    PQ_APP_STATE_CHANGED
} pq_outcome;

typedef struct {
    pq_frame_reader reader;
    pq_port port;
    uint32_t session; /* 0 until a host has said hello */
    uint16_t sequence;

    const pq_adapter *adapter; /* null until a configuration is accepted */
    uint8_t *state, *outputs;
    uint32_t state_bytes, state_crc, output_bytes, init_cost;

    /* The last reply, kept to be sent again. Its body lies in the port's memory. */
    uint8_t head[160];
    const uint8_t *body;
    uint32_t head_bytes, body_bytes;
} pq_app;

void pq_app_init(pq_app *self, const pq_port *port);

/* Takes one byte from the UART. The last byte of a request runs it and sends the reply. */
void pq_app_receive(pq_app *self, uint8_t byte);

PQ_END_DECLS
#endif
