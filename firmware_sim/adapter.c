#include "adapter.h"

#include "frame.h"
#include "port.h"

/* Room before each array, so that packing its length in never overtakes unread bytes. */
#define LEAD_BYTES 8u

void *pq_call_output(pq_call *call, size_t bytes)
{
    size_t offset = call->needed_bytes + LEAD_BYTES, index;
    uint8_t *array;

    if (call->lend) return call->lend(call, bytes);
    call->needed_bytes = offset + PQ_ALIGN(bytes);
    if (call->arrays == PQ_CALL_ARRAYS) call->needed_bytes = call->room_bytes + 1u;
    if (call->needed_bytes > call->room_bytes) return NULL;
    array = call->room + offset;
    for (index = 0; index < bytes; index++) array[index] = 0;
    call->array[call->arrays] = array;
    call->array_bytes[call->arrays++] = bytes;
    return bytes ? array : NULL;
}

int pq_call_begin(pq_call *call)
{
    call->began = pq_port_clock();
    return call->needed_bytes <= call->room_bytes;
}

void pq_call_keep(pq_call *call, const void *array, size_t bytes)
{
    size_t index = call->arrays;

    while (index-- && call->array[index] != array) {
    }
    if (!array || index >= call->arrays) return;
    if (bytes <= call->array_bytes[index]) call->array_bytes[index] = bytes;
    else call->needed_bytes = call->room_bytes + 1u;
}

int pq_call_run(pq_call *call, const pq_adapter *adapter)
{
    uint8_t *packed = call->room;
    size_t index, at;

    call->needed_bytes = call->arrays = 0;
    call->phasor_step = 1;
    call->lend = NULL;
    adapter->process(call);
    call->cost = pq_port_clock() - call->began;
    if (call->needed_bytes > call->room_bytes) return 0;
    for (index = 0; index < call->arrays; index++) {
        pq_store32(packed, (uint32_t)call->array_bytes[index]);
        packed += 4;
        for (at = 0; at < call->array_bytes[index]; at++) *packed++ = call->array[index][at];
    }
    call->packed_bytes = (size_t)(packed - call->room);
    return 1;
}
