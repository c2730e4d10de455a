"""The CustomResourceDefinition, and the admission rules for what its schema cannot express."""

import json
from typing import Any

from pydantic import BaseModel

from slotkeeper_operator.runtime.kubernetes.backups import Record
from slotkeeper_operator.runtime.kubernetes.kinds import REDIS_BACKUP, REDIS_CLUSTER, Kind, Object
from slotkeeper_operator.runtime.kubernetes.report import Additions
from slotkeeper_operator.spec import Spec, external, options, pod_fields
from slotkeeper_operator.spec.manifest import NAME_PATTERN
from slotkeeper_operator.spec.model import EXTERNAL_NEEDS_ENGINE, HOST_NEEDS_MEMBER
from slotkeeper_operator.spec.users import DEFAULT_USER, INTERNAL_PREFIX
from slotkeeper_operator.status import Status

_ANYTHING = {"x-kubernetes-preserve-unknown-fields": True}


def _fixed(field: str) -> tuple[str, str, str]:
    new, old = f"self.{field}", f"oldSelf.{field}"
    unchanged = f"has({new}) ? has({old}) && {new} == {old} : !has({old})"
    return f".{field}", unchanged, "is fixed once created"


#: (field, CEL rule, message). Most repeat the checks of the model and of `check_change`.
_SPEC_RULES = [
    (".shards", "self.mode == 'cluster' || self.?shards.orValue(1) == 1", "must be 1 outside cluster mode"),
    (
        ".replicasPerShard",
        "self.mode != 'sentinel' || self.replicasPerShard > 0",
        "must be at least 1 with mode: sentinel",
    ),
    (".durability", "self.durability != 'sync' || self.mode == 'cluster'", "sync needs mode: cluster"),
    (".durability", "self.durability != 'sync' || self.engine != 'redis'", "sync needs engine: slotkeeper"),
    (
        ".durability",
        "self.durability != 'sync' || self.?onDataLoss.orValue('') != 'serve'",
        "sync needs onDataLoss: wait",
    ),
    (".tls", "has(self.tls) == has(oldSelf.tls)", "cannot be turned on or off once the cluster is created"),
    (
        ".image",
        "self.engine != 'redis' || has(self.image)",
        "must name a Redis or Valkey image with engine: redis",
    ),
    *(
        (
            f".{field}.url",
            f"!self.?{field}.?url.orValue('').startsWith('file:')",
            "cannot be a file:// URL on Kubernetes",
        )
        for field in ("backup", "restore")
    ),
    (
        ".users",
        f"!has(self.users) || self.users.all(u, !u.name.startsWith('{INTERNAL_PREFIX}'))",
        f"names that begin with {INTERNAL_PREFIX} are the operator's own",
    ),
    (
        ".users",
        f"!has(self.users) || self.users.all(u, has(u.secretName) == (u.name != '{DEFAULT_USER}'))",
        "each needs a secretName, except default, whose password is that of spec.auth",
    ),
    (
        ".external",
        "!has(self.external) || self.mode != 'cluster' || self.engine != 'redis'",
        EXTERNAL_NEEDS_ENGINE,
    ),
    (
        ".external.host",
        "self.mode != 'cluster' || !self.?external.?host.hasValue() || self.external.type != 'LoadBalancer'"
        f" || self.external.host.contains('{external.MEMBER}')",
        HOST_NEEDS_MEMBER,
    ),
    _fixed("mode"),
    _fixed("storage.ephemeral"),
    _fixed("storage.storageClassName"),
]


def structural(model: type[BaseModel]) -> Object:
    """The model's JSON schema in the form that Kubernetes takes: no references, unions or titles."""
    schema = model.model_json_schema()

    def convert(node: Object) -> Object:
        node = next((option for option in node.get("anyOf", []) if option.get("type") != "null"), {}) | node
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]] | node
        dropped = ("$defs", "$ref", "anyOf", "title", "additionalProperties")
        result = {key: value for key, value in node.items() if key not in dropped and value is not None}
        if "properties" in node:
            result["properties"] = {name: convert(field) for name, field in node["properties"].items()}
        if "items" in node:
            result["items"] = convert(node["items"])
        return result

    return convert(schema)


def spec_schema() -> Object:
    schema = structural(Spec)
    fields = schema["properties"]
    del fields["shards"]["default"]  # It depends on the mode.
    # Filled in, it would be an unknown field to an older operator that runs under this CRD.
    del fields["onDataLoss"]["default"]
    fields["storage"]["default"] = {}
    fields["users"] |= {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["name"]}
    # Go's regular expressions cannot count that far.
    characters, _, longest = options.VALUE_PATTERN.removesuffix("}$").partition("{0,")
    value = {"pattern": f"{characters}*$", "maxLength": int(longest)}
    fields["config"]["additionalProperties"] = _ANYTHING | value
    annotation = {"type": "string", "maxLength": external.LONGEST_ANNOTATION}
    fields["external"]["properties"]["annotations"]["additionalProperties"] = annotation
    fields["resources"]["properties"] = pod_fields.RESOURCES
    fields["podTemplate"]["properties"] = pod_fields.POD_TEMPLATE
    rules = [{"fieldPath": field, "rule": rule, "message": message} for field, rule, message in _SPEC_RULES]
    # The API server checks a default against the rules before it fills in the fields' own defaults.
    return schema | {"default": _defaults(schema), "x-kubernetes-validations": rules}


def _defaults(schema: Object) -> Object:
    fields = {name: field for name, field in schema["properties"].items() if "default" in field}
    return {name: _defaults(f) if "properties" in f else f["default"] for name, f in fields.items()}


def status_schema() -> Object:
    schema = structural(Status)
    schema["properties"] |= structural(Additions)["properties"]
    stored: Object = _without_defaults(schema)
    return stored


def _without_defaults(node: Any) -> Any:
    """What is stored must be what the operator wrote, or it would write again."""
    if not isinstance(node, dict):
        return node
    return {key: _without_defaults(value) for key, value in node.items() if key != "default"}


def _column(name: str, kind: str, path: str, priority: int = 0) -> Object:
    return {"name": name, "type": kind, "jsonPath": path, "priority": priority}


def definition() -> Object:
    ready = '.status.conditions[?(@.type=="Ready")]'
    schema = {
        "type": "object",
        "description": "A Redis cluster, or a primary with replicas, kept by Slotkeeper.",
        "properties": {
            "metadata": {
                "type": "object",
                "properties": {"name": {"type": "string", "pattern": NAME_PATTERN}},
            },
            "spec": spec_schema(),
            "status": status_schema(),
        },
    }
    scale = {
        "specReplicasPath": ".spec.shards",
        "statusReplicasPath": ".status.shardCount",
        "labelSelectorPath": ".status.selector",
    }
    version = {
        "subresources": {"status": {}, "scale": scale},
        "additionalPrinterColumns": [
            _column("Mode", "string", ".spec.mode"),
            _column("Shards", "integer", ".status.shardCount"),
            _column("Replicas", "integer", ".spec.replicasPerShard"),
            _column("Ready", "string", f"{ready}.status"),
            _column("Fault-Tolerant", "string", '.status.conditions[?(@.type=="FaultTolerant")].status'),
            _column("Status", "string", f"{ready}.message"),
            _column("Engine", "string", ".spec.engine", priority=1),
            _column("Age", "date", ".metadata.creationTimestamp"),
        ],
        "schema": {"openAPIV3Schema": schema},
    }
    return _definition(REDIS_CLUSTER, "rdc", version)


def backup_definition() -> Object:
    cluster = {
        "type": "string",
        "pattern": NAME_PATTERN,
        "description": "The RedisCluster. Its `spec.backup` says where the backup goes.",
    }
    spec = {
        "type": "object",
        "required": ["cluster"],
        "properties": {"cluster": cluster},
        "x-kubernetes-validations": [{"rule": "self == oldSelf", "message": "is fixed once created"}],
    }
    schema = {
        "type": "object",
        "description": "One backup of a RedisCluster. Deleting this object deletes no data.",
        "required": ["spec"],
        "properties": {"spec": spec, "status": _without_defaults(structural(Record))},
    }
    version = {
        "subresources": {"status": {}},
        "additionalPrinterColumns": [
            _column("Cluster", "string", ".spec.cluster"),
            _column("State", "string", ".status.state"),
            _column("Keys", "integer", ".status.outcome.keyCount"),
            _column("URL", "string", ".status.outcome.url"),
            _column("Message", "string", ".status.outcome.message"),
            _column("Age", "date", ".metadata.creationTimestamp"),
        ],
        "schema": {"openAPIV3Schema": schema},
    }
    return _definition(REDIS_BACKUP, "rdb", version)


def _definition(kind: Kind, short_name: str, version: Object) -> Object:
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{kind.plural}.{kind.group}"},
        "spec": {
            "group": kind.group,
            "scope": "Namespaced",
            "names": {"kind": kind.name, "plural": kind.plural, "shortNames": [short_name]},
            "versions": [{"name": kind.version, "served": True, "storage": True, **version}],
        },
    }


def config_rules() -> Object:
    """A CRD's own rules cannot see into a map whose values have no single type, so these are a policy's."""
    faults = {
        "misnamed": (
            f"!name.matches('{options.NAME_PATTERN}')",
            "is not an option name: use lower-case letters, digits and hyphens",
        ),
        "owned": (
            f"name in {json.dumps(sorted(options.OWNED))}",
            "is set by the operator and cannot be overridden",
        ),
        "nested": (
            "type(variables.config[name]) in [dyn(list), dyn(map)]",
            "must be a string, a number or a boolean",
        ),
        "undurable": (
            "name == 'appendonly' && variables.config[name] in [dyn(false), dyn('no')]"
            " && dyn(object).spec.?durability.orValue('') == 'sync'",
            "cannot be no with durability: sync",
        ),
    }
    return {
        "variables": [
            {"name": "config", "expression": "dyn(object).spec.?config.orValue({})"},
            *(
                {"name": fault, "expression": f"variables.config.filter(name, {test})"}
                for fault, (test, _) in faults.items()
            ),
        ],
        "validations": [
            {
                "expression": f"size(variables.{fault}) == 0",
                "messageExpression": f"'spec.config: ' + strings.quote(variables.{fault}[0]) + ' {message}'",
            }
            for fault, (_, message) in faults.items()
        ],
    }
