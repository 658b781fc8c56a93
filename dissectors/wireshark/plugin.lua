-- qoshark: QoS per bearer. This script only passes frames to the Python backend and draws its replies.
-- `qoshark plugin install` fills in the interpreter. The requests are described in backend.py.
local PYTHON = "@PYTHON@"

if _G.qoshark_is_loaded then return end -- installed, and named with -X too
_G.qoshark_is_loaded = true

local IS_WINDOWS = package.config:sub(1, 1) == "\\"
local PATIENCE_SECONDS = 120 -- for a polled reply

local proto = Proto("qoshark", "QoS per bearer")
local fields, converters = {}, {}

local function declare(kind, convert, labels)
    for name, label in pairs(labels) do
        fields[name], converters[name] = ProtoField[kind]("qoshark." .. name, label), convert
    end
end

declare("string", tostring, {
    imsi = "IMSI", subscriber = "Subscriber", kind = "Kind", apn = "APN", state = "Last state of the bearer",
    qos = "Last QoS in force (DL/UL)", protocol = "Protocol", message = "Message", role = "Role", cause = "Cause",
    traffic_class = "Traffic class", code = "Finding", severity = "Severity",
})
declare("uint32", tonumber, {
    id = "Bearer id", linked_id = "Linked bearer id", session = "PDU session", qci = "QCI or 5QI",
    ["arp.priority"] = "ARP priority",
})
declare("bool", function(text) return text == "1" end, {
    ["arp.may_preempt"] = "May pre-empt", ["arp.preemptable"] = "Pre-emptable",
})
declare("framenum", tonumber, { first_frame = "First frame of the bearer" })
for name, label in pairs({ mbr = "MBR", gbr = "GBR", ambr = "APN- or Session-AMBR", ue_ambr = "UE-AMBR" }) do
    declare("uint64", UInt64.new, {
        [name .. "_dl"] = label .. " downlink", [name .. "_ul"] = label .. " uplink",
    })
end
proto.fields = fields

local experts = {
    error = ProtoExpert.new("qoshark.error", "QoS error", expert.group.PROTOCOL, expert.severity.ERROR),
    warning = ProtoExpert.new("qoshark.warning", "QoS warning", expert.group.PROTOCOL, expert.severity.WARN),
    note = ProtoExpert.new("qoshark.note", "QoS note", expert.group.PROTOCOL, expert.severity.NOTE),
    backend = ProtoExpert.new("qoshark.backend", "No backend", expert.group.UNDECODED, expert.severity.WARN),
}
proto.experts = experts

proto.prefs.keys = Pref.string("Key file", "", "A CSV with imsi,k,opc, or srsRAN's user_db.csv")
proto.prefs.decode_as = Pref.string("Decode as", "", "Rules such as udp.port==2124,gtp, with spaces between them")
proto.prefs.draft = Pref.bool("Draft layouts", false, "Read EPS QoS and APN-AMBR in their draft layouts")

local function quoted(text)
    return IS_WINDOWS and '"' .. text .. '"' or "'" .. text:gsub("'", "'\\''") .. "'"
end

local function run(command, mode)
    return io.popen(IS_WINDOWS and '"' .. command .. '"' or command, mode)
end

local function remove(path)
    os.remove(path)
    os.remove(path:match("^(.*)[/\\]"))
end

local backend

local function stop()
    if backend then
        backend.requests:write("quit\n")
        backend.requests:close()
        backend.replies:close()
        remove(backend.path)
        backend = nil
    end
end

local function start()
    local program = quoted(PYTHON) .. " -P -m dissectors.wireshark.backend"
    local preparation = run(program .. " prepare 2>" .. (IS_WINDOWS and "nul" or "/dev/null"), "r")
    local kind, path = preparation:read("*a"):match("^(%a+) (.+)$")
    preparation:close()
    if not kind then return end
    -- If the backend dies, the shell marks the end of the replies and goes on reading: a broken pipe would end Wireshark.
    local replies = quoted(path)
    local mark = kind == "file" and "echo !>>" .. replies or ":"
    local on_death = IS_WINDOWS and mark or "{ " .. mark .. "; sed -n '/^quit$/q'; }"
    local requests = run(program .. " serve " .. replies .. " >>" .. replies .. " || " .. on_death, "w")
    backend = { requests = requests, replies = io.open(path, "rb"), path = path, is_polled = kind == "file" }
    if kind == "fifo" then remove(path) end
end

local function reply()
    local line, deadline = "", os.time() + PATIENCE_SECONDS
    repeat
        local part = backend.replies:read("*L")
        line = line .. (part or "")
        if line:sub(-1) == "\n" then return (line:gsub("[\r\n]+$", "")) end
    until not backend.is_polled or os.time() > deadline
end

local early, final, failure, is_reset = {}, {}, nil, false

function proto.init()
    early, final, failure, is_reset = {}, {}, nil, false
end

local function ask(request, number)
    if not backend then start() end
    local line, why = nil, "cannot be started with " .. PYTHON .. ": run 'qoshark plugin install' again"
    if backend then
        backend.requests:write(request, "\n")
        backend.requests:flush()
        line, why = reply(), "has stopped: reload the capture"
    end
    if line and line:sub(1, 1) ~= "!" then return line end
    failure = { number = number, text = line and #line > 1 and line:sub(2) or "the qoshark backend " .. why }
    if not gui_enabled() then io.stderr:write("qoshark: ", failure.text, "\n") end -- a filter would hide the note
    stop()
end

local function line_for(tvb, pinfo)
    local number = pinfo.number
    if not is_reset then
        is_reset = true
        ask(table.concat({ "reset", proto.prefs.keys, proto.prefs.decode_as, tostring(proto.prefs.draft) }, "\t"), number)
    end
    if failure then return early[number] end
    if not pinfo.visited then
        local hex = tvb:len() > 0 and tvb:bytes():tohex() or ""
        local line = ask(string.format("frame %d %.6f %s", number, pinfo.abs_ts, hex), number)
        early[number], final = line ~= "" and line or nil, next(final) and {} or final
    elseif not final[number] then
        local line = ask("show " .. string.format("%d", number), number)
        final[number] = line ~= "?" and line or nil
    end
    return final[number] or early[number]
end

local function draw(root, item)
    local parts = item:gmatch("[^\31]+")
    local kind, text = parts(), parts()
    local branch = kind == "bearer" and root:add(text) or root
    for part in parts do
        local name, value, words = part:match("^([^=]+)=([^\29]*)\29?(.*)$")
        local added = branch:add(fields[name], converters[name](value))
        if words ~= "" then added:append_text(" (" .. words .. ")") end
        if name == "code" then branch = added end
    end
    if experts[kind] then branch:add_proto_expert_info(experts[kind], text) end
end

function proto.dissector(tvb, pinfo, tree)
    if _G.qoshark_is_off then return end
    local line = line_for(tvb, pinfo)
    if failure and failure.number == pinfo.number then
        tree:add(proto):add_proto_expert_info(experts.backend, failure.text)
    elseif line and line ~= "" then
        local root = tree:add(proto)
        for item in line:gmatch("[^\30]+") do draw(root, item) end
    end
end

register_postdissector(proto)
