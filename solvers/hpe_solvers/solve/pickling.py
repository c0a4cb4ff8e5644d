"""A result as the plain data of the file format, so that its pickle names none of the solver's modules."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

from hpe_solvers.certify.certificate import Certificate
from hpe_solvers.certify.rays.ray import Ray
from hpe_solvers.certify.storage.reading import FORMAT, VERSION, Data, Decoder, Entry, check_version
from hpe_solvers.certify.storage.writing import claims_data, map_data, model_data
from hpe_solvers.engines.engine import Figures
from hpe_solvers.engines.textbook.theory import THEOREMS, Theorems
from hpe_solvers.model import Blocks, Model
from hpe_solvers.solve.result import Record, Result
from hpe_solvers.solve.saddle.game import Game, SaddleCertificate

_FIGURES = "objective", "violation", "stationarity", "epsilon"


def packed(item: Any) -> Data | None:
    """The data of a result, a certificate or a ray. None if it has a part that is not data, such as a custom atom."""
    models: dict[Model, Data] = {}
    try:
        data = {"format": FORMAT, "version": VERSION}
        data |= _result(item, models) if isinstance(item, Result) else {"certificate": _certificate(item, models)}
        unpacked(data)  # a pickle that does not open would be worse than one that names our modules
    except ValueError:
        return None
    return data


def unpacked(data: Data) -> Any:
    check_version(Entry(data))
    models: dict[int, Model] = {}
    certificate = _restored(data["certificate"], models)
    if "history" not in data:
        return certificate
    theorem, constants = data["bounds"]
    options = data.get("textbook", {})
    model = getattr(certificate, "_model", None) if options else None
    return Result(
        **data["fields"],
        history=[_restored_record(*each) for each in data["history"]],
        certificate=certificate,
        _certify_mean=partial(_itself, _restored(data["ergodic"], models)),
        _bounds=Theorems(theorem, constants, model, options),
    )


def _result(result: Result, models: dict[Model, Data]) -> Data:
    plain = [
        each.name for each in fields(result) if each.name not in ("history", "certificate") and each.name[0] != "_"
    ]
    bounds = result._bounds
    if not isinstance(bounds, Theorems):  # a tuned run, or one that an early release pickled
        (name,) = (name for name, each in THEOREMS.items() if each == getattr(bounds, "func", bounds))
        bounds = Theorems(name, getattr(bounds, "keywords", {}), None, {})
    return {
        "certificate": _certificate(result.certificate, models),
        "ergodic": _certificate(result.ergodic, models),
        "fields": {name: getattr(result, name) for name in plain},
        "history": [_record(record) for record in result.history],
        "bounds": [bounds.algorithm, bounds.constants],
        "textbook": bounds.options,
    }


def _record(record: Record) -> list[Any]:
    own = [record.iteration, record.seconds, *(getattr(record, name) for name in _FIGURES)]
    return [own, list(record._figures), record.ergodic and _record(record.ergodic), record.gap]


def _restored_record(own: list[Any], figures: list[Any], ergodic: list[Any] | None, gap: float | None = None) -> Record:
    record = Record(*own, _figures=Figures(*figures), gap=gap)  # type: ignore[misc]
    vars(record)["ergodic"] = ergodic and _restored_record(*ergodic)
    return record


def _certificate(certificate: Certificate | Ray | SaddleCertificate, models: dict[Model, Data]) -> Data:
    def model(each: Model) -> Data:
        return models[each] if each in models else models.setdefault(each, _model(each))

    if not isinstance(certificate, SaddleCertificate):
        older = list(getattr(certificate, "_unverifiable", ()))
        return {"model": model(certificate._model), **claims_data(certificate), "unverifiable": older}
    game = certificate._game
    return {
        "kind": "saddle",
        "fields": {name: getattr(certificate, name) for name in ("point", "multipliers", *_FIGURES)},
        "sides": [_certificate(side, models) for side in certificate._sides],
        "game": [model(game.f), model(game.h), map_data(game.W)],
    }


def _restored(data: Data, models: dict[int, Model]) -> Any:
    def model(each: Data) -> Model:
        return models[id(each)] if id(each) in models else models.setdefault(id(each), _restored_model(each))

    if data["kind"] == "saddle":
        (f, h, W), (lower, upper) = data["game"], (_restored(side, models) for side in data["sides"])
        game = Game(model(f), model(h), Decoder().map(Entry(W), None, None))
        return SaddleCertificate(**data["fields"], _sides=(lower, upper), _game=game)
    certificate = Decoder().claims(Entry(data), model(data["model"]))
    if isinstance(certificate, Certificate):
        certificate._unverifiable = tuple(data["unverifiable"])
    return certificate


def _model(model: Model) -> Data:
    blocks = model.blocks
    return model_data(model) | {"blocks": blocks and [blocks.in_y, blocks.term, blocks.rows.start, blocks.rows.stop]}


def _restored_model(data: Data) -> Model:
    model = Decoder().model(Entry(data))
    if not data.get("blocks"):
        return model
    in_y, term, start, stop = data["blocks"]
    return replace(model, blocks=Blocks(in_y, term, slice(start, stop)))


def _itself(certificate: Certificate) -> Certificate:
    return certificate
